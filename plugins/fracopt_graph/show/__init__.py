"""The commands, their files and the pictures."""
