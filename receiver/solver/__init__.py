"""From ranges to a fix, for a block of epochs at once.

Tables have a row for each epoch and a column for each satellite. What belongs to an epoch alone is a table of one
column, so that the two broadcast together; vectors and bands add an axis in front.
"""
