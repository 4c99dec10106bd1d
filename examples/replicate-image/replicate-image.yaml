name: replicate-image
description: Has Replicate make an image. It calls back with progress and then with the end, and is polled in case that is lost.
inputs:
  prompt: {type: string}
nodes:
  predict:
    use: http
    with:
      url: https://api.replicate.com/v1/models/black-forest-labs/flux-schnell/predictions
      headers: {Authorization: "Bearer {{ secrets.REPLICATE_TOKEN }}"}
      json:
        input: {prompt: "{{ input.prompt }}"}
        webhook: "{{ node.callback_url }}"
    pending:
      done: body.status in ['succeeded', 'failed', 'canceled']
      failed: body.status != 'succeeded'
      poll_url: "{{ reply.body.urls.get }}"
      timeout: 30m
output:
  images: "{{ nodes.predict.output }}"
