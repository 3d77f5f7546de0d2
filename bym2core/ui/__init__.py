"""State and widgets that the app's pages share."""
