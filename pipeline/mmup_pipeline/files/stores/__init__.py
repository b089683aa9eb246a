"""Object stores, each through its own vendor's client, behind one small interface.

Beam's file systems raise another error on each store, convert times through the local zone, and
stop a listing at an empty page. `pyarrow.fs` gives a status only as text, leaves folder markers,
and takes few of Beam's options. So neither is used where a client of the store's own is.
"""
