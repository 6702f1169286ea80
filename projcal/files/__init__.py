"""Small files in and out: text as people save it, tables, and safe replacement."""
