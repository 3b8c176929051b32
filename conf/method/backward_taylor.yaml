name: backward_taylor
