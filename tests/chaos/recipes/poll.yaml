name: poll
nodes:
  job:
    use: http
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
    pending: {poll_interval: 500ms}
  close:
    use: http
    after: job
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output: {job: "{{ nodes.job }}", close: "{{ nodes.close }}"}
