# Fixed, unless the method needs a random start or a range is given.
kind: null
low: null
high: null
