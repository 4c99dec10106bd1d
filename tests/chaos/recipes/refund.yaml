name: refund
description: Pays an order back, which takes a while.
inputs: {url: {type: string}, order: {type: string}, call: {type: string}}
nodes:
  repay:
    use: http
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
