"""Single programs that the searches solve again and again: a dispatch, a clearing, prices and recovery."""
