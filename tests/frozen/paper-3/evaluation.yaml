version: 1
recordings: [data]
receiver: [ncma, sic]
group_by: folder
baseline: sic
shared_noise: true
