"""What a paper prints: results in words, and its main table."""
