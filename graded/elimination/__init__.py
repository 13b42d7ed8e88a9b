"""The forward sweep, and the three theorems that it implements."""
