name: backward_blended_y0
weight: 0.1
