"""Rows of text into signal frames. Files and serial ports share it, so a header means the same in both."""
