"""The objects behind the names that `bym2core` exports."""
