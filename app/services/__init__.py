"""Use cases, a folder for each subject. At the top: what all of them need, such as the caller."""
