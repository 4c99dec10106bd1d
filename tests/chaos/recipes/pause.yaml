name: pause
nodes:
  first:
    use: http
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
  close: {use: http, after: first, with: *work}
output: {first: "{{ nodes.first }}", close: "{{ nodes.close }}"}
