"""Gates that do not branch, on 32 basis states to a word."""
