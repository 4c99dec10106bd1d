name: reserve
description: Puts an item aside.
inputs: {url: {type: string}, order: {type: string}, call: {type: string}}
nodes:
  hold:
    use: http
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
