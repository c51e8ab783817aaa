"""The ways in which a table can hold groups of values: a module per layout.

A layout gives its `readings` of a table, each as the flags that choose it, and says which are plain from
the evidence. The first plain reading is taken. Without one, all are tried and shown to the user. Either way
the flags alone lead to the data, through the layout's `endpoints`, so an offer is what its flags will read.

To add a layout, write a module with the functions of `base.Layout`, and list it in `choice.LAYOUTS`.
"""
