"""The node that turns a target pose into twists."""
