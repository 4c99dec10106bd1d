name: azure-document
description: Has Azure read a document. It answers with an empty 202 that says where to poll, and when.
inputs:
  document: {type: string, description: "The document's URL"}
nodes:
  analyze:
    use: http
    with:
      url: https://your-resource.cognitiveservices.azure.com/documentintelligence/documentModels/prebuilt-read:analyze
      query: {api-version: "2024-11-30"}
      headers: {Ocp-Apim-Subscription-Key: "{{ secrets.AZURE_KEY }}"}
      json: {urlSource: "{{ input.document }}"}
    pending:
      done: body.status | lower in ['succeeded', 'failed', 'canceled']
      failed: body.status | lower != 'succeeded'
      poll_url: "{{ reply.headers['operation-location'] }}"
      timeout: 1h
output:
  text: "{{ nodes.analyze.analyzeResult.content }}"
