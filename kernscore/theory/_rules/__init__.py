"""The rules that prove properties of a score from the properties of its parts.

A score is represented as a tree of terms (see `term`). Each mathematical result is written once, as
a method that derives a fact about a term from facts about the terms inside it.
"""
