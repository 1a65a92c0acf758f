"""The ground scheduler for nodes whose rate depends on their distance.

Within this package a node's rate is a share of the best that it has anywhere on the route, and its demand is
the time that its bytes would need at that best rate.
"""
