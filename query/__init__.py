"""XQuery: from statement text to results and edits."""
