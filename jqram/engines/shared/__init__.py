"""What both engines use: inputs as tables, scores of pairs, and exact sums for small cases."""
