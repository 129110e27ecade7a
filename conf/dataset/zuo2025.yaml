# Zuo et al. 2025, doi:10.1038/s41597-025-05767-2. CC BY 4.0. 14.6 GB.
defaults: [_people, _self_]

name: zuo2025
_target_: neurostep.data.datasets.zuo2025.Zuo2025
marker_2: right_leg # as its events.json has it; its README says left_leg
derivatives: false # the authors' cut trials under the root, in place of the sessions
url: https://api.figshare.com/v2/articles/28740260/versions/3/files
