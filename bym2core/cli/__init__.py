"""The `bym2` command."""
