"""The tests of a pair of features. They take listed pairs, and know no tiles."""
