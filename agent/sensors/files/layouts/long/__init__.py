"""Tables in which each row holds the readings of one sensor among several. They are set side by side.

The sensors may follow each other whole, so unlike any other layout this one is held in memory.
"""
