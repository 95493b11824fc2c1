"""The target for the CPU. Each lane of a vector register holds one row, so indices stay scalar,
and short rows and coarse levels run as well as long ones.
"""
