name: checkpoint
nodes:
  first:
    use: http
    with: &work {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
  mark: {use: checkpoint, after: first, with: {label: by the node}}
  job:
    use: http
    after: mark
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
  close: {use: http, after: job, with: *work}
output: {first: "{{ nodes.first }}", job: "{{ nodes.job }}", close: "{{ nodes.close }}"}
