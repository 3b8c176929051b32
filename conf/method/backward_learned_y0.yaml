name: backward_learned_y0
