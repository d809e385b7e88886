"""Hi-Link's LD2410 and LD2450 radars, which report unasked on a serial port."""
