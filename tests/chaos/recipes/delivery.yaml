name: delivery
nodes:
  close:
    use: http
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output: {close: "{{ nodes.close }}"}
