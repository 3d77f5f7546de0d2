"""The steps from files to results, shared by the app, the command line and the library."""
