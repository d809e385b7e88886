"""`maoi compare`: sampling policies on the same recordings, at the same power budget."""
