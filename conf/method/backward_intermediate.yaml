name: backward_intermediate
dates: null
