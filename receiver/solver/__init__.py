"""From pseudoranges to a fix, for a block of epochs at once. `tables` names the arrays' axes.

A stage that needs the past is a class, and owns what it remembers. That makes its results independent of where one
block ends and the next begins.
"""
