"""The values that cross folders, and that files and messages hold."""
