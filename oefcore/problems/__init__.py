"""What a call solves. route.py says which problem a case and its options lead to."""
