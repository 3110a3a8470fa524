"""Events that change a forecast's inputs, and what they cost."""
