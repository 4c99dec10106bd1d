name: progress
start:
  - {webhook: {verify: none, reply: true, reply_timeout: 10s}, id: "{{ body.order }}"}
nodes:
  hello: {use: respond, with: {status: 201, body: {runId: "{{ run.id }}"}}}
  job:
    use: http
    after: hello
    with: {url: "{{ input.url }}/task", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}, callback: true}
    pending:
      done: reply.body.pending and body.result
      poll_url: "{{ reply.body.poll_url }}"
      poll_interval: 500ms
  close:
    use: http
    after: job
    with: {url: "{{ input.url }}/work", json: {order: "{{ input.order }}", run: "{{ run.id }}", step: "{{ node.path }}"}}
output: {job: "{{ nodes.job.result }}", close: "{{ nodes.close }}"}
