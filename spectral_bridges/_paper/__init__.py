"""The published algorithm, with a bridge between every two cells.

It serves `method="paper"`, a numeric `M` and the stage functions. The default uses none of it.
"""
