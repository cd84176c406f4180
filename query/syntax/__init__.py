"""From the text of a statement to its syntax tree: `parser.parse` gives a `tree.Module`."""
