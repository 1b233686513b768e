"""The batched loop that every scheme shares."""
