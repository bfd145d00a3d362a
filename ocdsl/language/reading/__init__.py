"""Bytes -> syntax tree: decoding, tokens, the parser and its errors."""
