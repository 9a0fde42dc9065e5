static_resources:
  listeners:
    - address:
        socket_address: { address: 0.0.0.0, port_value: 8000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: webhooks
                use_remote_address: true
                # Some servers read hookproof_route as Hookproof-Route.
                common_http_protocol_options: { headers_with_underscores_action: DROP_HEADER }
                route_config:
                  virtual_hosts:
                    - name: webhooks
                      domains: ["*"]
                      routes:
                        - match: { prefix: /hooks/ }
                          route: { cluster: app }
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      failure_mode_allow: false
                      # So that senders retry while the gateway is down.
                      status_on_error: { code: ServiceUnavailable }
                      with_request_body:
                        max_request_bytes: 2097152
                        # Never true: the application would get bytes that were not checked.
                        allow_partial_message: false
                      allowed_headers:
                        patterns:
                          - exact: authenticate
                          - exact: content-type
                          - exact: x-forwarded-for
                          - exact: x-forwarded-proto
                          - exact: x-hub-signature-256
                          # So that the gateway can have a sender's own removed.
                          - prefix: hookproof
                      http_service:
                        server_uri: { uri: "http://hookproof", cluster: hookproof, timeout: 15s }
                        authorization_response:
                          allowed_upstream_headers:
                            patterns:
                              - prefix: hookproof-
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: hookproof
      load_assignment:
        cluster_name: hookproof
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8081 } } }
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 3000 } } }
