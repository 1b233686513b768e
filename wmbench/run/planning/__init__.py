"""What a table needs, and what each part is made from."""
