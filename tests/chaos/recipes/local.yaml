name: local
nodes:
  first:
    use: http
    local: true
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
  middle: {use: http, after: first, with: *work}
  last: {use: http, after: middle, local: true, with: *work}
  close: {use: http, after: last, with: *work}
output: {first: "{{ nodes.first }}", middle: "{{ nodes.middle }}", last: "{{ nodes.last }}", close: "{{ nodes.close }}"}
