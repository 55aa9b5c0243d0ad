"""Blocks of scalar distributions behind one interface, `Law`, whatever their origin."""
