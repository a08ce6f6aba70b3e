image: "${GPD_IMAGE:-gpd:local}"
pull_policy: never
volumes: ["data:/data"]
cap_drop: [ALL]
security_opt: ["no-new-privileges:true"]
# The name of a node that is down must fail at once, not be sought outside.
dns: 127.0.0.1
dns_search: .
