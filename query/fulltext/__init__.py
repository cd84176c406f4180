"""XQuery Full Text, which is imported when a statement first uses it.

`text` cuts an item into words, and `terms` does that to a query. `binding` turns a selection's syntax and
its operands' values into the records of `model`. `matching` and `positions` say whether those hold in a
text, and `indexed` asks the word index where they may.
"""
