"""Where the frames lie in a file, and how they are read.

A format is one module and one line in `registry`. The module has `read(path, hints)`, which looks only at
headers and returns a `FileContent`. Frames that are not plain rows also need `decode(frame, layout, boxes)`,
which returns the frame or a list of its windows, each as (rows, columns, samples), and the bytes read.
"""
