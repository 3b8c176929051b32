name: backward_staged
stages: 4
