"""The app's entry point. Start it with `bym2`."""

from bym2core.ui import navigation

navigation.run()
